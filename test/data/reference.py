"""Gives what RETURNN's datasets make of audio, text and HDF files, for data.returnn.test.ts."""

import json
import os
import pickle
import sys

import numpy
import soundfile
from returnn.datasets import init_dataset
from returnn.datasets.hdf import SimpleHDFWriter
from returnn.datasets.util.feature_extraction import ExtractAudioFeatures
from returnn.datasets.util.vocabulary import Vocabulary


def features(file, options):
    for key in ["norm_mean", "norm_std_dev"]:
        if isinstance(options.get(key), list):
            options[key] = numpy.array(options[key])
    with open(file, "rb") as stream:
        return ExtractAudioFeatures(**options).get_audio_features_from_raw_bytes(stream).tolist()


def encoded(source, file, subtype, rate):
    soundfile.write(file, 0.9 * soundfile.read(source)[0], rate, subtype=subtype)
    return soundfile.read(file)[0].tolist()


def labels(options, sentences):
    vocabulary = Vocabulary.create_vocab(**options)
    sequences = [vocabulary.get_seq(sentence) for sentence in sentences]
    return [[sequence, vocabulary.get_seq_labels(sequence)] for sequence in sequences]


def pickled(file, content, protocol):
    with open(file, "wb") as stream:
        pickle.dump(content, stream, protocol)


def sequences(options, keys):
    dataset = init_dataset(options)
    dataset.init_seq_order(epoch=1)
    found = {}
    while dataset.is_less_than_num_seqs(len(found)):
        at = len(found)
        dataset.load_seqs(at, at + 1)
        found[dataset.get_tag(at)] = {key: dataset.get_data(at, key).tolist() for key in keys}
    return found


def hdf(file, rows):
    extra = {"a": (9, 1, "int64"), "classes": (9, 1, "int8")}
    with SimpleHDFWriter(file, dim=2, extra_type=extra) as writer:
        for tag, row in rows.items():
            targets = {key: numpy.array([row[key]], dtype=extra[key][2]) for key in extra}
            data = numpy.array([row["data"]], dtype="float32")
            writer.insert_batch(data, [len(row["data"])], [tag], targets)


request = json.load(sys.stdin)
os.chdir(request["folder"])
print(json.dumps([globals()[name](*arguments) for name, *arguments in request["calls"]]))

"""Reads a request from standard input, evaluates the config, and answers on standard output."""

import ast
import json
import os
import signal
import sys
import warnings
from typing import Any, Dict, List, Optional

from . import failures, loading, opened_files, setup_keys
from .datasets import describe_datasets
from .encoding import Encoder, TooLarge, Trail, entries
from .engine_keys import describe_engine_keys
from .source_files import SourceFile
from .unavailable import CannotBeHad, Cause, Place, cause_in, user_places

_MEMORY_BYTES = 4 << 30
# RETURNN's own, for a config without num_epochs.
_DEFAULT_EPOCHS = 5


def _problem(
    message: str, place: Optional[Place] = None, hint: Optional[str] = None
) -> Dict[str, Any]:
    return {"message": message, "place": place, "hint": hint}


class Refusal(Exception):
    def __init__(self, *problems: Dict[str, Any]) -> None:
        self.problems = problems


def _needs(subject: str, cause: Cause, place: Optional[Place] = None) -> Dict[str, Any]:
    return _problem("%s depends on %s" % (subject, cause.text), cause.place or place, cause.hint)


def _needed_at(trail: Trail, cause: Cause) -> Dict[str, Any]:
    keys = [key for key, _ in trail if key is not None]
    place = ([None] + [place for _, place in trail if place])[-1]
    if keys[0] != "network" or len(keys) == 1:
        return _needs(".".join(keys), cause, place)
    layers, options = [keys[1]], keys[2:]
    while len(options) > 1 and options[0] in ("unit", "subnetwork"):
        layers, options = layers + [options[1]], options[2:]
    subject = '"%s"' % ".".join(options) if options else "it"
    if place and cause.place and place[:2] != cause.place[:2] and place[0] == cause.place[0]:
        subject += " (line %d)" % place[1]
    return dict(_needs(subject, cause, place), layer="/".join(layers))


class Evaluation:
    def __init__(self, request: Dict[str, Any]) -> None:
        self.request = request
        self.notices: List[Dict[str, Any]] = []
        self.chosen_epoch: Optional[int] = None
        self.loaded_epoch: Optional[int] = None
        self.namespace: Dict[str, Any] = {}

    def epoch(self) -> int:
        if self.chosen_epoch is None:
            self.chosen_epoch = self.request.get("epoch") or self.loaded_epoch or self._last_epoch()
        return self.chosen_epoch

    def _last_epoch(self) -> int:
        last = self.namespace.get("num_epochs", _DEFAULT_EPOCHS)
        if cause_in(last):
            raise Refusal(
                dict(_needs("num_epochs", cause_in(last)), hint="Name an epoch with --epoch.")
            )
        return int(last)

    def _network_of_epoch(self, get_network: Any) -> Any:
        network = get_network(epoch=self.epoch())
        # Some configs count one epoch more than get_network has a net for.
        is_named = self.request.get("epoch") or self.loaded_epoch
        while network is None and not is_named and self.epoch() > 1:
            self.chosen_epoch = self.epoch() - 1
            network = get_network(epoch=self.epoch())
        if network is None:
            raise Refusal(_problem("get_network returns no net for epoch %d" % self.epoch()))
        return network

    def run(self) -> Dict[str, Any]:
        file = SourceFile(self.request["path"], self.request["text"])
        _name_bare_dict(file.tree)
        config = loading.run_config(file, self.request["overrides"])
        self.namespace = config.typed_dict
        self.loaded_epoch = setup_keys.loaded_epoch(config)
        network = self._network()
        config.note_variables_of(self.namespace.get("get_network"))
        config.add_other_keys()
        encoder = Encoder(self.request, self.namespace, self.epoch)
        document = [
            (name, encoder.encode(value, ((name, None),))) for name, value in self._parts(network)
        ]
        if encoder.missing:
            raise Refusal(*[_needed_at(trail, cause) for cause, trail in encoder.missing.items()])
        self._add_notices(encoder)
        tables = {"dims": encoder.dims, "python": encoder.python, "globals": encoder.globals}
        document += [(name, entries(table.items())) for name, table in tables.items()]
        document.append(("#datasets", describe_datasets(self.namespace)))
        return {
            "document": entries(document),
            "setup": setup_keys.describe(self.request, config, self.chosen_epoch),
            "engine": describe_engine_keys(self.request.get("engine"), self.namespace),
            "notices": self.notices,
            "repeats": encoder.repeats,
        }

    def _network(self) -> Any:
        get_network = self.namespace.get("get_network")
        network = self.namespace.get("network")
        if get_network is not None:
            network = self._network_of_epoch(get_network)
        if cause_in(network):
            raise Refusal(_needs("the net", cause_in(network)))
        if get_network is None and network is None:
            raise Refusal(self._why_no_net(), *_skipped_statements())
        if not isinstance(network, dict):
            subject = "network is" if get_network is None else "get_network returns"
            raise Refusal(
                _problem("%s a %s, not a dict of layers" % (subject, type(network).__name__))
            )
        return network

    def _why_no_net(self) -> Dict[str, Any]:
        backend = self.namespace.get("backend")
        if "get_model" in self.namespace or (isinstance(backend, str) and backend == "torch"):
            message = "this is a PyTorch or RETURNN-frontend config: its model is code, and it has no net dict"
            return _problem(message, hint="Only net dicts are migrated.")
        if failures.wildcards:
            return _needs("there is no network or get_network; the config", failures.wildcards[-1])
        return _problem("this config has no net dict: it defines neither network nor get_network")

    def _parts(self, network: Dict[str, Any]) -> List[Any]:
        """The net and the settings that bear on it."""
        overrides = network.get("#config")
        values = {**self.namespace, **(overrides if isinstance(overrides, dict) else {})}
        names = [name for name in self.request["settings"] if name in values]
        if "extern_data" in values:
            # RETURNN then ignores the older way to give the sizes.
            older = [name for name in ("num_inputs", "num_outputs") if name in values]
            names = [
                name for name in names if name not in older or not cause_in(repr(values[name]))
            ]
        network.pop("#config", None)
        noticed = [(name, _for_notice(values.get(name))) for name in self.request["noticed"]]
        return [("network", network)] + [(name, values[name]) for name in names] + noticed

    def _add_notices(self, encoder: Encoder) -> None:
        if self.chosen_epoch and not self.request.get("epoch"):
            why = "the last" if "num_epochs" in self.namespace else "as num_epochs is not set"
            why = "whose checkpoint is loaded" if self.loaded_epoch else why
            message = "the net depends on the epoch; this is the net of epoch %d, %s" % (
                self.epoch(),
                why,
            )
            self.notices.append(_problem(message, hint="Choose another with --epoch."))
        self.notices += [_needed_at(trail, cause) for cause, trail in encoder.left_opaque.items()]
        self.notices += _skipped_statements()
        for cause in dict.fromkeys(failures.wildcards):
            message = "the net was read without %s; that code could change any name" % cause.text
            self.notices.append(_problem(message, cause.place, cause.hint))
        if self.request.get("epoch") and self.namespace.get("pretrain") is not None:
            self.notices.append(
                _problem("pretrain is not applied: this is the full net, whatever the epoch")
            )


def _for_notice(value: Any) -> Any:
    """A key that has only a notice never stops the reading: what cannot be had counts as set."""
    is_plain = not cause_in(value) and (value is None or isinstance(value, (str, int, float)))
    return value if is_plain else True


def _skipped_statements() -> List[Dict[str, Any]]:
    hint = "RETURNN would stop here. Check that it was not meant to change the net."
    causes = dict.fromkeys(failures.own_errors)
    return [_problem("skipped %s" % cause.text, cause.place, hint) for cause in causes]


def _name_bare_dict(tree: ast.Module) -> None:
    """A file that ends in a dict of its own, such as a pasted comprehension, means that dict."""
    last = tree.body[-1] if tree.body else None
    if isinstance(last, ast.Expr) and isinstance(last.value, (ast.Dict, ast.DictComp)):
        tree.body[-1] = ast.copy_location(
            ast.Assign([ast.Name("network", ast.Store())], last.value), last
        )


def _answer_to(request: Dict[str, Any]) -> Dict[str, Any]:
    try:
        return Evaluation(request).run()
    except Refusal as refusal:
        return {"problems": refusal.problems}
    except SyntaxError as error:
        place = (error.filename or request["path"], error.lineno, error.offset)
        return {"problems": [_problem("this is not valid Python 3: %s" % error.msg, place)]}
    except TooLarge as error:
        return {"problems": [_problem(str(error))]}
    except MemoryError:
        return {
            "problems": [
                _problem(
                    "evaluation needs more than %d GiB, which is the limit" % (_MEMORY_BYTES >> 30)
                )
            ]
        }
    except (Exception, CannotBeHad, SystemExit) as error:
        return {"problems": [_needs("the net", failures.cause_of(error))]}


def _limit_resources(seconds: float, on_timeout: Any) -> None:
    """Where the system lacks these, the caller's own time limit still holds."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, on_timeout)
        signal.setitimer(signal.ITIMER_REAL, seconds)
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, hard))


def main() -> None:
    request = json.loads(sys.stdin.buffer.read())
    channel = os.fdopen(os.dup(1), "w")
    # What the config prints goes nowhere.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    sys.setrecursionlimit(5000)
    opened = opened_files.watch()

    def answer(content: Dict[str, Any]) -> None:
        channel.write(json.dumps(dict(content, opened=sorted(opened)), default=str))
        channel.flush()
        # Leaves no turn to the config's threads and exit handlers.
        os._exit(0)

    def on_timeout(_: int, frame: Any) -> None:
        message = "evaluation was still here after the time limit of %g s" % request["seconds"]
        hint = "Remove the endless loop or the wait, or raise MIGRATE_CONFIG_TIMEOUT (seconds)."
        answer({"problems": [_problem(message, next(iter(user_places(frame)), None), hint)]})

    _limit_resources(request["seconds"], on_timeout)
    answer(_answer_to(request))

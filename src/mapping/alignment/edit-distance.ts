import {
  editDistance,
  editDistanceRow,
  optimalCompletions,
} from "../../legacy/layers/alignment/edit-distance";
import { nn } from "../../program/build";
import { translation } from "../translation";

export const editDistanceTranslations = [
  translation(editDistance, (to, { a, aAxis, b, bAxis }) =>
    nn("editDistance", to.value(a), to.value(b), {
      axis: aAxis.isDynamic ? undefined : to.dim(aAxis),
      targetAxis: bAxis.isDynamic ? undefined : to.dim(bAxis),
    }),
  ),

  translation(
    editDistanceRow,
    (to, { label, target, blank, axis }) =>
      to.stateful(axis, undefined, (state) =>
        nn("editDistanceRow", to.value(label), to.value(target), { blank, state }),
      ),
    { pinned: true },
  ),

  translation(
    optimalCompletions,
    (to, { row, target, outDim, blank, count }) =>
      nn("optimalCompletions", to.value(row), to.value(target), {
        outDim: to.dim(outDim),
        blank,
        count: count && to.value(count),
      }),
    // After the loop, the steps and the target would lie along the same dim.
    { pinned: true },
  ),
];

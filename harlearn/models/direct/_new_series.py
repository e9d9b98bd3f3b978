"""DirectHAR's process for series that came after the fit."""

from dataclasses import replace

import numpy as np

from harlearn._core.arrays import spliced
from harlearn.base._terms.uninformative import borrowed_spreads, of_nearest
from harlearn.models.direct._estimation import covariate_moments
from harlearn.models.direct._past import Inputs
from harlearn.models.direct._process import BandedProcess
from harlearn.pipeline._processes import before_box_cox
from harlearn.preprocessing._box_cox import BoxCoxLinearTails
from harlearn.process import Process, Rows


def with_new_series(
    process: BandedProcess, power: float, training: Rows, rows: Rows, keys: Inputs
) -> Process:
    """The regressions stay as they are, and only the units of each new series are measured.

    `rows` and `keys` are of the series in `training`, and then of the new ones.
    """
    spec = process.spec
    n_old = len(spec.is_shared)
    fitted = BoxCoxLinearTails.of(training.y, power)
    stage = spliced(BoxCoxLinearTails.of(rows.y, power), fitted, np.arange(n_old))
    y = stage.forward(rows.y)[:, n_old:]
    n_changes = (~np.isnan(y)).sum(axis=0) - 1
    levels = np.nanmean(fitted.forward(training.y), axis=0)[spec.is_shared]
    like = of_nearest(np.nanmean(y, axis=0), levels, spec.usual_scale[spec.is_shared])
    scales = borrowed_spreads(np.nanstd(y, axis=0), n_changes, like)
    own = np.nan_to_num(covariate_moments(rows.columns(slice(n_old, None)))[1], posinf=0)
    usual = np.ma.median(np.ma.masked_invalid(spec.exog_units), axis=0).filled(np.inf)
    spec = replace(
        spec,
        exog_units=np.vstack([spec.exog_units, borrowed_spreads(own, n_changes[:, None], usual)]),
        keys=keys,
        usual_scale=np.append(spec.usual_scale, scales),
        is_shared=np.append(spec.is_shared, np.zeros(len(scales), bool)),
        n_new=len(scales),
    )
    return before_box_cox(replace(process, spec=spec), stage, rows)

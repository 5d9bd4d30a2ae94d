"""`auto` on all rows: the Gaussian process is slow, so it joins only where noise is low."""

from r2p_cli.estimators import auto
from r2p_cli.estimators.base import Fit, Sample, is_nearly_exact

GP_UP_TO_ROWS = 1_000  # twice `auto`'s limit: with little noise, a closer fit is worth more


def fit(sample: Sample) -> Fit:
    fitted = auto.blend(sample, with_gp=False)
    if len(sample) <= GP_UP_TO_ROWS and is_nearly_exact(fitted.out_of_sample, sample):
        return auto.blend(sample, with_gp=True)
    return fitted

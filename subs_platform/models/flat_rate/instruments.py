"""The control function for prices that were set with an eye on demand (footnote 15, after Petrin and Train)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.uncertainty import Z_95, robust_covariance
from subs_platform.models.flat_rate.probit import cross_products, totals_by
from subs_platform.models.flat_rate.sample import Months

WEAKEST_INSTRUMENT = 10.0
_FEWEST_MONTHS = 12  # errors clustered on fewer mean little


@dataclass(frozen=True, eq=False)
class PriceEquation:
    """Log price on the controls and instruments. Without strong instruments, the residual is log price itself."""

    residual: Floats  # by row of `Months`
    strength: float  # the instruments' F statistic
    errors: Floats  # by row: columns whose outer product is the covariance of the fitted prices


def explain_prices(months: Months, instruments: Floats, controls: Floats) -> PriceEquation:
    """Errors are clustered by month, as a price is set for many customers at once."""
    log_price, weight = np.log(months.price), months.is_choice.astype(float)
    both = np.column_stack([log_price, instruments])
    both -= controls @ np.linalg.lstsq(cross_products(weight, controls), (weight * both.T @ controls).T, rcond=1e-12)[0]
    price, excluded = both[:, 0], both[:, 1:][:, both[months.is_choice, 1:].std(axis=0) > 1e-6]
    count, seen = excluded.shape[1], len(np.unique(months.calendar[months.is_choice]))
    month = months.calendar - months.calendar.min()
    sums, sizes = totals_by(month, weight, controls), np.maximum(np.bincount(month, weight), 1)
    # A control that varies between months uses up one of them.
    between = np.linalg.lstsq(cross_products(weight, controls), sums.T / sizes @ sums, rcond=1e-12)[0]
    freedom = seen - count - np.trace(between)
    if not count or seen < _FEWEST_MONTHS or freedom < 3:
        return PriceEquation(log_price, 0.0, excluded[:, :0])
    inverse = np.linalg.pinv(cross_products(weight, excluded))
    slopes = inverse @ (weight * price @ excluded)
    residual = price - excluded @ slopes
    scores = totals_by(month, weight * residual, excluded)
    covariance = robust_covariance(scores, inverse) * seen / freedom + 1e-18 * np.eye(count)
    strength = float(slopes @ np.linalg.solve(covariance, slopes) / count)
    if strength < WEAKEST_INSTRUMENT:
        return PriceEquation(log_price, strength, excluded[:, :0])
    widening = special.stdtrit(freedom, 0.975) / Z_95
    return PriceEquation(residual, strength, excluded @ np.linalg.cholesky(covariance) * widening)

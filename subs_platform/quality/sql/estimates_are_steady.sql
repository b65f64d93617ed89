select
    format('{} {} ({}), by {:.1f} standard errors', model, parameter, segment, moved) as place,
    -abs(moved) as rank
from history.estimates semi join published_fits using (model, as_of)
where isfinite(moved) and abs(moved) > getvariable('drift_limit')

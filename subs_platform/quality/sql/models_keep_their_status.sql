select format('{}, fitted as of {} and now {}', model, day_before, status) as place
from (
    select model, as_of, status, lag(status) over fits as status_before, lag(as_of) over fits as day_before
    from history.fits
    window fits as (partition by model order by as_of)
) semi join published_fits using (model, as_of)
where status_before = 'fitted' and status <> 'fitted'

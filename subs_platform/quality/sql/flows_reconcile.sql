-- A thousandth of the base allows for rounding. Rows after a gap have no change to compare with.
select 'the period to ' || period_end as place
from (
    select
        *,
        subscribers - lag(subscribers) over periods as net,
        period_end - lag(period_end) over periods as days
    from clean.disclosures
    window periods as (order by period_end)
)
qualify days < 1.5 * min(days) over () and (
    abs(adds - losses - net) > subscribers / 1000 or net - adds > subscribers / 1000 or -net - losses > subscribers / 1000
)

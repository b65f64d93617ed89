select 'the period to ' || period_end as place
from (
    select
        *,
        coalesce(losses, adds - subscribers + lag(subscribers) over periods) as lost,
        (subscribers + lag(subscribers) over periods) / 2 as base,
        (period_end - lag(period_end) over periods) / 30.4375 as months
    from clean.disclosures
    window periods as (order by period_end)
)
qualify churn_rate > 0.3 or (months < 1.5 * min(months) over () and churn_rate * months * base not between lost / 1.5 and lost * 1.5)

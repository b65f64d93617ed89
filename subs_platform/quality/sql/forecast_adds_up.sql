select period_end::varchar as place
from (
    select
        period_end,
        max(estimate) filter (measure = 'subscribers') as subscribers,
        max(estimate) filter (measure = 'adds') - max(estimate) filter (measure = 'losses') as net
    from marts.customer_flows
    where is_forecast
    group by period_end
)
qualify abs(subscribers - lag(subscribers) over (order by period_end) - net) > 1e-6 * (1 + subscribers)

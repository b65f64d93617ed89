-- clean.billing, from the rows kept: defaults from the plans, trials from trial_days, one currency.

create or replace temp view priced_billing as
with
named as (
    select
        * replace (
            coalesce(plan_id, (select min(plan_id) from plan_versions having count(distinct plan_id) = 1)) as plan_id,
            upper(currency) as currency
        ),
        (customer_id, subscription_id) as owner,
        coalesce(end_date, forever()) as stop,
        row_number() over (partition by customer_id, subscription_id, start_date order by _file, _line) as revision
    from kept
),
with_trials as (
    select
        * exclude (run_start) replace (
            coalesce(
                trial_end,
                case
                    -- An opening balance began earlier than its rows say.
                    when run_start <= getvariable('history_start') then null
                    when start_date < run_start + getvariable('trial_days')::int
                        then run_start + getvariable('trial_days')::int
                end
            ) as trial_end,
            (customer_id, subscription_id, plan_id) as owner
        )
    from with_run_start(named)
),
repriced as (
    select billed.*, greatest(run_start, repriced_on) as terms_on
    from with_run_start(with_trials) as billed
    asof left join repricings on billed.plan_id = repricings.plan_id and billed.start_date >= repriced_on
)
select
    billed.* replace (
        coalesce(billed.cycle, plan.cycle, 'month') as cycle,
        coalesce(price * coalesce(rate, 1), fee * seats, list_price * coalesce(rate, 1)) as price,
        coalesce(list_price * coalesce(rate, 1), fee * seats) as list_price,
        invoiced * coalesce(rate, 1) as invoiced
    ),
    run_start as plan_joined,
    price is null and fee is not null as price_is_fee,
    list_price is null as list_price_is_fee
from repriced as billed
asof left join plan_versions as plan on billed.plan_id = plan.plan_id and terms_on >= in_force_from
left join fx on billed.currency = fx.code;

-- The active months of customers with one monthly subscription of one seat, as bill_shock's Data describes them.

create or replace temp table bill_shock_months as
with
plain as (
    select customer_id
    from clean.cycles anti join double_subscribers using (customer_id)
    group by customer_id
    having bool_and(cycle_months = 1 and seats = 1 and plan_id is not null)
),
active as (
    select *
    from clean.cycles semi join plain using (customer_id)
    where is_pause(price, list_price, usage) is not true
    window months as (partition by customer_id order by cycle_start)
    -- A change within a cycle shows at the next renewal.
    qualify renews_on is distinct from lag(renews_on) over months or lead(cycle_start) over months is null
),
spells as (
    select
        customer_id,
        last(end_date order by spell) as left_on,
        min(start_date) <= getvariable('history_start') as is_opening_balance
    from clean.spells
    group by customer_id
)
select
    row_number() over (order by customer_id, cycle_start) as month_id,
    active.*,
    left_on,
    left_on is null and cycle_end <= getvariable('as_of') as is_censored,
    greatest(earlier_months, if(is_opening_balance, getvariable('assumed_months'), 0)) as prior_months,
    is_complete and usage_is_complete as is_whole
from (
    select *, row_number() over (partition by customer_id order by cycle_start) - 1 as earlier_months from active
) as active
join spells using (customer_id)
where cycle_end > (select min(date) from clean.usage_days);

-- Cycles are split by calendar month to keep the join with the usage log narrow.
create or replace temp view bill_shock_cycles as
with
spans as (
    select
        month_id, customer_id, cycle_start, cycle_end,
        unnest(generate_series(date_trunc('month', cycle_start), (cycle_end - 1)::timestamp, interval 1 month))::date as month
    from bill_shock_months
    where is_whole
),
calls as (
    select
        month_id,
        quantity,
        band is not distinct from 'off_peak' as is_off_peak,
        network is null as is_unknown,
        near_boundary and network is distinct from 'in' as is_near,
        2 * (date - cycle_start) < cycle_end - cycle_start as is_early
    from clean.usage join spans on usage.customer_id = spans.customer_id and date_trunc('month', date)::date = month
    where leads(meter) and if(date >= cycle_start, date < cycle_end, false)
),
parts as (
    select
        month_id,
        round(fsum(quantity) filter (is_unknown and is_near is not true), 9) as unknown_network_usage,
        round(fsum(quantity) filter (is_unknown and is_near is not true and is_off_peak), 9) as off_peak_unknown_network_usage,
        round(fsum(quantity) filter (is_near), 9) as boundary_usage,
        round(fsum(quantity) filter (is_near and is_off_peak), 9) as off_peak_boundary_usage,
        round(fsum(quantity) filter (is_early and not is_off_peak), 9) as first_half_usage,
        round(fsum(quantity) filter (not is_early and not is_off_peak), 9) as second_half_usage
    from calls
    group by month_id
)
select
    customer_id, cycle_start, plan_id, plan_version, left_on, is_censored, prior_months,
    coalesce(test_arm, arm) as test_arm,
    if(is_whole, usage, null) as usage,
    off_peak_usage, in_network_usage, off_peak_in_network_usage,
    parts.* exclude (month_id)
from bill_shock_months left join parts using (month_id) left join arms using (customer_id)
order by month_id;

-- The share of months whose price is not the plan's fee, by which the model has customers choose.
create or replace temp view bill_shock_off_list as
select coalesce(avg((abs(price - fee) > 0.05 * fee)::int), 0)
from bill_shock_months as months
join clean.plans on months.plan_id = plans.plan_id and plan_version is not distinct from available_from
where provider is null and is_complete;

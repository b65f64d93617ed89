-- The cycles that end from the day `since` up to the day `until`, with their usage.

create or replace temp table bare_cycles as
with
running as not materialized (from claims where stop >= getvariable('since') and start_date < getvariable('until')),
-- Many stretches share a calendar, and dates are slow to work out.
calendars as (
    select
        origin, cycle, first_n, end_n,
        unnest(range(
            least(greatest(renewals_before(origin, cycle, greatest(origin, getvariable('since'))) - 1, first_n), end_n - 1),
            least(renewals_before(origin, cycle, least(max(stop), getvariable('until'))), end_n)
        ))::int as n
    from running
    group by origin, cycle, first_n, end_n
),
renewals as materialized (
    select *, renewal(origin, cycle, n) as renewed_on, renewal(origin, cycle, n + 1) as next_renewal from calendars
),
dated as (
    select
        * exclude (renews_on),
        if(is_invoice, stop, next_renewal) as due_on,
        greatest(start_date, renewed_on) as cycle_start,
        least(stop, due_on) as cycle_end
    from running join renewals using (origin, cycle, first_n, end_n)
    where cycle_end >= getvariable('since') and cycle_end < getvariable('until')
)
select
    customer_id, subscription_id, owner, cycle_start, cycle_end, plan_id, price, list_price, seats, test_arm, currency,
    plan_version, cycle, due_on as renews_on, cycle_months,
    cycle_start = renewed_on and cycle_end = due_on and cycle_end <= getvariable('as_of') + 1 as is_complete,
    greatest(cycle_start, taken_until) as claims_from,
    cycle_end + if(cycle_end = stop, extra_day, 0) as claims_until
from dated;

set variable earliest = (select min(cycle_start) from bare_cycles);

create or replace temp view claimed_usage as
with
-- Split by month to keep the join with the usage log narrow.
spans as (
    select
        rowid as cycle_id, customer_id, subscription_id, cycle_start, claims_from, claims_until,
        unnest(range(month_number(cycle_start), month_number(claims_until - 1) + 1)) as month
    from bare_cycles
    where exists (from clean.usage_days)
),
usage as (
    select *, month_number(date) as month, first_logged is not null as is_named
    from clean.usage left join named using (customer_id, subscription_id)
    where date >= getvariable('earliest') and date < getvariable('until')
)
select cycle_id, date, quantity, band, network, meter
from usage join spans using (customer_id, month)
where if(is_named, usage.subscription_id = spans.subscription_id and date >= cycle_start, date >= claims_from)
    and if(date >= cycle_start, date < claims_until, false);

create or replace temp view meters_by_cycle as
with
daily as (
    select cycle_id, meter_name(meter) as meter, date, round(fsum(quantity), 9) as quantity
    from claimed_usage where meter_name(meter) in (select meter from clean.meters where has_rate or is_lead)
    group by all
)
select
    customer_id, subscription_id, cycle_start, meter,
    round(fsum(quantity), 9) as sum, max(quantity) as max, arg_max(quantity, date) as last
from daily join bare_cycles on cycle_id = bare_cycles.rowid
group by all;

create or replace temp view cycles_with_usage as
with
cycles as not materialized (select rowid as cycle_id, * from bare_cycles),
totals as (
    select
        cycle_id,
        round(fsum(quantity), 9) as total,
        round(fsum(quantity) filter (band = 'off_peak'), 9) as off_peak,
        round(fsum(quantity) filter (network = 'in'), 9) as in_network,
        round(fsum(quantity) filter (band = 'off_peak' and network = 'in'), 9) as off_peak_in_network
    from claimed_usage where leads(meter)
    group by cycle_id
),
-- An allowance is lent by the day.
add_ons as (
    select
        cycle_id,
        round(fsum(
            allowance * (least(cycle_end, stop) - greatest(cycle_start, start_date))
                / if(lenders.cycle = cycles.cycle, cycle_end - cycle_start, 30.4375 * lenders.cycle_months)
        ), 9) as add_on_allowance
    from cycles join lenders on cycles.customer_id = lenders.customer_id and cycles.owner <> lenders.owner
    where cycle_start < stop and start_date < cycle_end and cycle_end > claims_from
    group by cycle_id
)
select
    cycles.*,
    coalesce(add_ons.add_on_allowance, 0) as add_on_allowance,
    case when cycle_start <= last_day and cycle_end > first_day then coalesce(total, 0) end as usage,
    coalesce(off_peak, 0 * usage) as off_peak_usage,
    coalesce(in_network, 0 * usage) as in_network_usage,
    coalesce(off_peak_in_network, 0 * usage) as off_peak_in_network_usage,
    coalesce(if(
        has_totals,
        usage is not null and is_complete,
        cycle_start >= first_day and cycle_end <= last_day + 1 and coalesce(last_gap < cycle_start, true)
    ), false) as usage_is_complete
from cycles
left join totals using (cycle_id)
left join add_ons using (cycle_id)
cross join log
left join gaps using (cycle_end);

create or replace temp view usage_outside_spells as
select usage.customer_id, date
from clean.usage
anti join subscribed on usage.customer_id = subscribed.customer_id and date >= start_date and date < stop
where date >= getvariable('since') and date < getvariable('until') and exists (from clean.billing);

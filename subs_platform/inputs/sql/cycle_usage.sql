-- Usage to cycles, so that each row of the log is counted once.

-- The join of usage to cycles cannot spill enough, so a large business is taken a part of its customers at a time.
create or replace temp macro is_in_part(customer_id) as hash(customer_id) % getvariable('parts') = getvariable('part');

create or replace temp table logged_subscriptions as
select distinct customer_id, subscription_id from clean.usage where subscription_id is not null;

-- Usage that names no subscription goes to the one held longest, and of those to the dearest.
create or replace temp view claims as
select
    owner,
    spell_start,
    max(max(cycle_end)) over (
        partition by customer_id order by spell_start, arg_min(price, cycle_start) desc, owner
        rows between unbounded preceding and 1 preceding
    ) as taken_until
from bare_cycles
group by customer_id, owner, spell_start;

-- A subscription that ends in the course of a day has that day's usage, unless the customer has another.
create or replace temp view last_hours as
select max(cycle_id) as cycle_id, 1 as extra_day
from bare_cycles as ending
semi join (from clean.billing where ends_within_day) as billed
    on ending.customer_id = billed.customer_id and cycle_end = end_date
where exists (from clean.usage_days where grain = 'day') and not exists (
    from clean.spells
    where spells.customer_id = ending.customer_id and start_date <= cycle_end and cycle_end < coalesce(end_date, forever())
)
group by customer_id, cycle_end;

-- The spans are split by month to keep the join with the usage log narrow.
create or replace temp view usage_spans as
select
    cycle_id, customer_id, subscription_id, cycle_start, greatest(cycle_start, taken_until) as start_date,
    cycle_end + coalesce(extra_day, 0) as stop,
    unnest(generate_series(date_trunc('month', cycle_start), (stop - 1)::timestamp, interval 1 month))::date as month
from bare_cycles join claims using (owner, spell_start) left join last_hours using (cycle_id)
where is_in_part(customer_id);

-- Subscriptions with no usage of their own lend their allowance to the one that has the customer's, by the day.
create or replace temp view add_ons as
with
lenders as (
    from bare_cycles join claims using (owner, spell_start)
    anti join logged_subscriptions using (customer_id, subscription_id)
    where isfinite(allowance) and cycle_start < taken_until
)
select
    main.cycle_id,
    round(fsum(
        lenders.allowance * greatest(lenders.seats, 1)
            * (least(main.cycle_end, lenders.cycle_end) - greatest(main.cycle_start, lenders.cycle_start))
            / if(
                lenders.cycle = main.cycle,
                main.cycle_end - main.cycle_start,
                30.4375 * lenders.cycle_months
            )
    ), 9) as add_on_allowance
from (from bare_cycles join claims using (owner, spell_start)) as main
join lenders on main.customer_id = lenders.customer_id and main.owner <> lenders.owner
where main.cycle_start < lenders.cycle_end and lenders.cycle_start < main.cycle_end
    and main.cycle_end > coalesce(main.taken_until, main.cycle_start)
group by main.cycle_id;

create or replace temp view claimed_usage as
with
-- An id that billing does not know is as good as none.
known as (
    select *, true as is_named from logged_subscriptions semi join bare_cycles using (customer_id, subscription_id)
)
select cycle_id, date, quantity, band, network, meter
from (from clean.usage left join known using (customer_id, subscription_id) where is_in_part(customer_id)) as usage
join usage_spans as spans on usage.customer_id = spans.customer_id and date_trunc('month', date)::date = month
where if(is_named, usage.subscription_id = spans.subscription_id and date >= cycle_start, date >= start_date)
    and if(date >= cycle_start, date < stop, false);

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
from daily join bare_cycles using (cycle_id)
group by all;

create or replace temp view totals_by_cycle as
select
    cycle_id,
    round(fsum(quantity), 9) as total,
    round(fsum(quantity) filter (band = 'off_peak'), 9) as off_peak,
    round(fsum(quantity) filter (network = 'in'), 9) as in_network,
    round(fsum(quantity) filter (band = 'off_peak' and network = 'in'), 9) as off_peak_in_network
from claimed_usage where leads(meter)
group by cycle_id;

create or replace temp table usage_totals as from totals_by_cycle limit 0;
create or replace temp table meter_totals as from meters_by_cycle limit 0;

create or replace temp view cycles_with_usage as
with
log as (select min(date) as first_day, max(date) as last_day, min(grain) = 'cycle' as has_totals from clean.usage_days),
gaps as (
    select day + 1 as cycle_end, max(day) filter (date is null) over (order by day) as last_gap
    from (select unnest(generate_series(first_day, last_day, interval 1 day))::date as day from log)
    left join clean.usage_days on day = date
)
select
    bare_cycles.*,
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
from bare_cycles
left join usage_totals using (cycle_id)
left join add_ons using (cycle_id)
cross join log
left join gaps using (cycle_end);

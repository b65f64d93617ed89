-- Billing, leads and usage as counts. feed.py gives the table segments, and fills regimes once changes are found.

create temp table regimes (line int, date date, regime int, repriced_on date, notice_from date);

create temp view labelled as
select
    owned_cycles.*, coalesce(segment, 0) as segment,
    round(nullif(if(getvariable('has_list_prices'), coalesce(list_price, price), price), 0) / fees_billed, 2) as fee
from owned_cycles left join segments using (customer_id);

-- A plan that never charges a fee has none to respond to.
create temp table lines as
select
    (row_number() over (order by family, cycle, currency, arm nulls first) - 1)::int as line,
    (dense_rank() over (order by family, cycle, currency) - 1)::int as product,
    family, cycle, currency, arm, min(cycle_months) as months, count(*) as cycles, round(favg(fee), 6) as mean_fee
from labelled
group by family, cycle, currency, arm having coalesce(max(price), 1) > 0
order by line;

-- Each cycle with the one after it, and the days on which its spell and its time on this line began.
create temp table steps as
with
lined as (
    select owner, line, segment::tinyint as segment, cycle_start, cycle_end, renews_on, fee, seats::float as seats, price::float as price
    from labelled join lines on labelled.family = lines.family and labelled.cycle = lines.cycle
        and labelled.currency is not distinct from lines.currency and labelled.arm is not distinct from lines.arm
),
neighboured as (
    select
        *,
        coalesce(cycle_start - lag(cycle_end) over own > getvariable('grace_days'), true) as is_signup,
        is_signup or line <> lag(line) over own as is_join,
        coalesce(lead(cycle_start) over own - cycle_end <= getvariable('grace_days'), false) as stays,
        lead(line) over own as next_line,
        lead(fee) over own as next_fee,
        lead(seats) over own as next_seats,
        lead(price) over own as next_price
    from lined
    window own as (partition by owner order by cycle_start, cycle_end, line, price)
)
select
    * exclude (owner),
    last_value(if(is_signup, cycle_start, null) ignore nulls) over own as signed_up,
    last_value(if(is_join, cycle_start, null) ignore nulls) over own as joined,
    last_value(if(is_join, coalesce(fee, 0), null) ignore nulls) over own as entry_fee
from neighboured
window own as (partition by owner order by cycle_start, cycle_end, line, price rows unbounded preceding);

-- Fees that enough customers share to be a list price.
create temp table common_fees as
select line, fee, count(*) as cycles from steps where fee is not null
group by line, fee having count(*) >= 3
qualify row_number() over (partition by line order by count(*) desc, fee) <= 40;

create temp view joins as
select steps.line, cycle_start as day, common_fees.fee, count(*) as joiners, count(*) filter (is_signup) as signups,
    round(coalesce(fsum(price) filter (is_signup), 0), 2) as paid
from steps left join common_fees using (line, fee)
where is_join and coalesce(cycle_start > getvariable('history_start'), true)
group by all order by all;

create temp view fee_steps as
select
    steps.line, cycle_end as day, before.fee, after.fee as next_fee, count(*) as renewals,
    count(*) filter (cycle_end - joined < 100) as early
from steps
left join common_fees as before on steps.line = before.line and steps.fee = before.fee
left join common_fees as after on steps.line = after.line and next_fee = after.fee
where stays and next_line = steps.line and steps.fee is not null and next_fee is not null
group by all order by all;

-- Whatever happens within a cycle counts at its renewal. The last days are left out, as a late payer may yet renew.
create temp view renewals as
select
    steps.*, here.product, there.product as next_product, here.cycle,
    case
        when not stays or here.product = there.product or here.currency <> there.currency then null
        when there.months > here.months then 'longer_cycle'
        when there.months < here.months then 'shorter_cycle'
        when there.mean_fee < here.mean_fee then 'downgrade'
        else 'upgrade'
    end as move,
    stays and next_line = steps.line as keeps_line,
    cycle_end = renews_on or not keeps_line as is_choice
from steps
join lines as here using (line)
left join lines as there on next_line = there.line
where renews_on <= getvariable('as_of') - getvariable('grace_days')::int
    and renews_on > greatest(getvariable('history_start'), getvariable('as_of') - interval 72 month);

create temp view moves as
select product, move, next_product, count(*) as moves from renewals where move is not null group by all order by all;

-- Renewals that were asked the same price after the same history. `regime` counts the line's changes so far.
create temp view renewal_cells as
with placed as (
    select
        renewals.*, common_fees.fee as known_entry_fee, coalesce(at_entry.regime, 0) as entry_regime,
        coalesce(now.regime, 0) as regime, coalesce(renews_on >= now.notice_from, false) as has_notice,
        least(if(
            months_in(cycle) is null,
            (renews_on - now.repriced_on) // try_cast(cycle as int),
            date_sub('month', now.repriced_on, renews_on) // months_in(cycle)
        ), 24) as since
    from renewals
    left join common_fees on renewals.line = common_fees.line and entry_fee = common_fees.fee
    asof left join regimes as at_entry on renewals.line = at_entry.line and joined >= at_entry.date
    asof left join regimes as now on renewals.line = now.line and renews_on >= now.date
)
select
    line, segment, date_trunc('month', renews_on)::date as month, known_entry_fee as entry_fee, entry_regime, regime,
    since, has_notice, tenure_class(round((renews_on - signed_up) / 30.4375)) as tenure,
    round(favg(day(renews_on)), 3) as day,
    count(*) filter (is_choice) as at_risk,
    count(*) filter (not stays) as leave,
    count(*) filter (move = 'downgrade') as downgrade,
    count(*) filter (move = 'upgrade') as upgrade,
    count(*) filter (move = 'longer_cycle') as longer_cycle,
    count(*) filter (move = 'shorter_cycle') as shorter_cycle,
    coalesce(fsum(seats) filter (keeps_line and is_choice), 0) as seats,
    coalesce(fsum(seats - next_seats) filter (keeps_line and next_seats < seats), 0) as fewer_seats,
    coalesce(fsum(next_seats - seats) filter (keeps_line and next_seats > seats), 0) as more_seats,
    coalesce(fsum((next_seats - seats) ** 2) filter (keeps_line), 0) as seats_squared,
    round(coalesce(fsum(next_price) filter (keeps_line and is_choice), 0), 2) as billed
from placed
group by line, segment, month, known_entry_fee, entry_regime, regime, since, has_notice, tenure
order by all;

create temp view running as
select
    line, segment, date_trunc('month', renews_on)::date as month, tenure_class(round((renews_on - signed_up) / 30.4375)) as class,
    round(favg((renews_on - signed_up) / 30.4375), 3) as tenure, count(*) as members
from steps where cycle_start <= getvariable('as_of') and cycle_end > getvariable('as_of')
group by all order by all;

-- Each lead once for each plan shown, at their first sight of it, with what they went on to pay.
create temp view lead_outcomes as
with
numbered as (select *, coalesce(customer_id, 'row ' || row_number() over ()) as person from clean.leads),
firsts as (
    select
        * replace (bool_or(converted) over own as converted, max(revenue) over own as revenue),
        count(distinct test_arm) over (partition by person) > 1 as is_in_two_arms
    from numbered
    window own as (partition by person, plan_id, test_arm)
    qualify row_number() over (partition by person, plan_id, test_arm order by date, fee) = 1
),
paying as (
    select customer_id, start_date, end_date, fsum(price) as paid, count(*) as cycles_paid, arg_max(price / cycles.cycle_months, cycle_start) as mrr
    from clean.spells join clean.cycles using (customer_id)
    where cycle_start >= start_date and coalesce(cycle_start < end_date, true)
        and customer_id in (select customer_id from clean.leads)
    group by all
)
select
    firsts.customer_id, date, fee, firsts.plan_id, coalesce(family, firsts.plan_id) as family, test_arm as arm, is_in_two_arms,
    converted, revenue, coalesce(start_date <= date + getvariable('conversion_days')::int, false) as has_spell,
    date + getvariable('conversion_days')::int <= getvariable('as_of') as is_mature,
    paid, mrr, end_date is not null as has_left,
    (coalesce(end_date, getvariable('as_of')) - start_date) / 30.4375 as months_paying
from firsts
left join families on firsts.plan_id = families.plan_id
asof left join paying on firsts.customer_id = paying.customer_id and date <= start_date
order by all;

-- Usage a day, in all and beyond the allowance, with the price of a unit there.
create temp view priced_usage as
select
    customer_id, owner, family, arm, cycle_start, cycle_end, fee, allowance,
    coalesce(overage_price, 0) / overage_unit as unit_price,
    usage / (cycle_end - cycle_start) as usage,
    greatest(usage - allowance * if(per_seat, greatest(seats, 1), 1), 0) / (cycle_end - cycle_start) as excess
from labelled
join (select * exclude (fee, cycle) from tariffs where provider is null and aggregate = 'sum') as plans
    on labelled.plan_id = plans.plan_id and plan_version is not distinct from available_from
where is_complete and usage_is_complete and cycle_months <= 1 and at_limit = 'charge';

-- The same customers in two cycles in a row, by the change in that price then and in the two cycles before.
create temp view usage_growth as
with paired as (
    select
        *,
        lag(usage) over own as usage_before,
        lag(excess) over own as excess_before,
        lag((family, allowance, cycle_end)) over own = (family, allowance, cycle_start) as continues,
        lag(unit_price) over own as price_before,
        coalesce(lag(unit_price, 2) over own, price_before) as price_earlier
    from priced_usage where arm is null
    window own as (partition by owner order by cycle_start, cycle_end, usage, unit_price)
)
select
    family, date_trunc('month', cycle_start)::date as month, unit_price, price_before, price_earlier, count(*) as customers,
    fsum(usage) as usage, fsum(usage_before) as usage_before, fsum((usage - usage_before) ** 2) as usage_squared,
    fsum(excess) as excess, fsum(excess_before) as excess_before, fsum((excess - excess_before) ** 2) as excess_squared
from paired where continues
group by all order by all;

-- The members of a test of that price: their means in the months in which the arms differ in it, and before those.
create temp view usage_members as
with
armed as (select *, date_trunc('month', cycle_start) as month from priced_usage where arm is not null),
differing as (
    select month from (select month, arm, median(unit_price) as usual from armed group by all)
    group by month having count(distinct usual) > 1
),
timed as (select *, month in (from differing) as during, month < (select min(month) from differing) as before from armed)
select
    customer_id, arm, min(family) filter (during) as family, count(*) filter (during) as cycles,
    median(unit_price) filter (during) as unit_price, min(allowance) filter (during) as allowance,
    favg(usage) filter (during) as usage, favg(excess) filter (during) as excess,
    favg(usage) filter (before) as usage_before, min(month) filter (during) as month
from timed group by all having cycles > 0 order by all;

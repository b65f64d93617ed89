-- The months in which customers of flat-rate plans could subscribe: paid ones, and those after cancelling.
-- Cycles longer than a month are listed apart.

create or replace temp view candidate_cycles as
select
    cycles.* replace (coalesce(cycles.plan_id, 'default') as plan_id, coalesce(test_arm, arm) as test_arm),
    coalesce(isinf(allowance) and not is_hybrid, true) as is_flat, cycle_months = 1 and is_flat as is_flat_monthly
from clean.cycles
left join arms using (customer_id)
left join tariffs as plans on cycles.plan_id = plans.plan_id and plan_version is not distinct from available_from
    and provider is null;

-- A plan that exists for one arm of a test is the main plan at another price.
create or replace temp table arm_plans as
select plan_id from candidate_cycles group by plan_id having count(test_arm) = count(*) and count(distinct test_arm) = 1;

-- The commonest plan and currency, and the others that have enough customers for a level of demand of their own.
-- A fee is known to be the price only in the main currency, so each plan must be sold in that.
create or replace temp table studied as
with offers as (
    select
        plan_id, currency, row_number() over (order by count(*) desc, plan_id, currency) = 1 as is_main,
        is_main or (count(distinct customer_id) >= 50 and plan_id not in (from arm_plans)) as is_large
    from candidate_cycles
    where is_flat_monthly and plan_id = coalesce(getvariable('plan_id'), plan_id)
    group by plan_id, currency
)
select plan_id, currency, is_main
from offers
where is_large and plan_id in (
    select plan_id from offers where is_large and currency is not distinct from (select currency from offers where is_main)
);

-- A row per renewal, of customers with one subscription at a time and one currency. A change of price or plan splits
-- a cycle, but it is still one choice: of the last plan, at its first price.
create or replace temp table all_paid as
with
single as (
    select * replace (if(plan_id in (from arm_plans), (select plan_id from studied where is_main), plan_id) as plan_id)
    from candidate_cycles anti join double_subscribers using (customer_id)
),
last_plans as (
    select *, min(cycle_start) over renewal as start_date
    from single
    semi join (
        select customer_id from single group by 1 having count(distinct [currency]) = 1 and max(price) > 0
    ) using (customer_id)
    window renewal as (partition by customer_id, renews_on, cycle)
    qualify plan_id = arg_max(plan_id, cycle_start) over renewal
),
renewals as (
    select
        customer_id, plan_id, currency, renews_on, cycle, cycle_months, start_date, max(cycle_end) as served_until,
        arg_min(seats, cycle_start) as seats, bool_and(is_flat) as is_flat,
        min(cycle_start) filter (test_arm is not null) as armed_on,
        arg_min((test_arm, price / greatest(seats, 1), list_price / greatest(seats, 1)), cycle_start) as terms
    from last_plans
    group by customer_id, plan_id, currency, renews_on, cycle, cycle_months, start_date
)
select
    renewals.* exclude (terms), terms[1] as test_arm, terms[2] as price, terms[3] as list_price,
    is_flat and cycle_months = 1 and studied.plan_id is not null as is_studied,
    lead(start_date) over own as next_start,
    -- Those who come from a longer cycle or a plan that is not studied show up only if they subscribe.
    not lag(is_flat and cycle_months = 1 and studied.plan_id is not null, 1, true) over own as is_arrival
from renewals
left join studied on renewals.plan_id = studied.plan_id and renewals.currency is not distinct from studied.currency
window own as (partition by customer_id order by start_date);

-- To go on with any plan or cycle is to renew. Two weeks' delay is allowed, as it is for monthly customers.
create or replace temp view long_cycles as
select
    customer_id, start_date, renews_on as end_date, served_until, plan_id, currency, cycle_months,
    -- Where the plan's fee stands in for the list price, it may be that of a shorter cycle.
    greatest(price, list_price) as list_price,
    if(renews_on + 14 <= getvariable('as_of'), coalesce(next_start <= renews_on + 14, false), null) as renewed
from all_paid
where is_flat and cycle_months > 1 and plan_id = coalesce(getvariable('plan_id'), plan_id)
order by customer_id, start_date;

-- If arms show only on invoices from a test's start, those who refused its price have none, and it cannot be used.
create or replace temp table unusable_test as
select min(armed_on) as began
from all_paid
semi join (select customer_id from all_paid where is_studied group by 1 having min(armed_on) > min(start_date)) using (customer_id)
where is_studied;

create or replace temp table listed as
with
paid as (from all_paid where is_studied),
-- A plan's fee says little of its price in another currency, unless that is what most pay there.
local_prices as (
    select distinct plan_id, currency
    from paid
    where price > 0 and currency is distinct from (select currency from studied where is_main)
    group by plan_id, currency, date_trunc('month', start_date)
    having avg((abs(price / list_price - 1) > 0.01)::int) > 0.5
),
-- The commonest price paid is the list price where none is given, and in the arm of a test. Coupons are rarer.
usual as (
    select plan_id, currency, test_arm, date_trunc('month', start_date) as month, price as usual_price
    from paid where price > 0
    group by plan_id, currency, test_arm, month, price
    qualify row_number() over (partition by plan_id, currency, test_arm, month order by count(*) desc, price desc) = 1
)
select
    paid.*,
    month,
    if(paid.test_arm is null and local_prices.plan_id is null, coalesce(nullif(list_price, 0), usual_price), usual_price) as listed,
    row_number() over (partition by customer_id order by start_date) as paid_months
from paid
left join local_prices on paid.plan_id = local_prices.plan_id and paid.currency = local_prices.currency
left join usual on paid.plan_id = usual.plan_id and paid.currency is not distinct from usual.currency
    and paid.test_arm is not distinct from usual.test_arm and date_trunc('month', start_date) = month;

-- Months in which most customers pay something other than their list price, which then is probably not one.
create or replace temp view doubtful_months as
select distinct month from listed where price > 0
group by plan_id, currency, month having count(*) >= 20 and avg((abs(price / listed - 1) > 0.01)::int) > 0.5;

create or replace temp table choices as
with
-- A customer's price is that of all who started on the same plan and price and are in the same arm. Were it their own,
-- it would depend on their choices: those who leave and return lose an old price.
offers as (
    select
        customer_id, plan_id, currency, arg_min(seats, start_date) as seats, min(start_date) as since,
        (plan_id, currency, max(test_arm), arg_min(listed, start_date))::varchar as offer
    from listed
    group by customer_id, plan_id, currency
),
firsts as (select customer_id, arg_min(offer, since) as first_offer from offers group by 1),
prices as (
    select offer, date_trunc('month', start_date) as month, if(min(listed) = max(listed), min(listed), round(exp(favg(ln(listed))), 9)) as list_price
    from listed join offers using (customer_id, plan_id)
    where listed is not null
    group by all
),
lapses as (
    select
        customer_id, plan_id, cycle, renews_on, next_start, paid_months,
        unnest(generate_series(0, cycles_since(renews_on, cycle, coalesce(next_start, getvariable('as_of')))))::int as n
    from listed
    where renews_on <= getvariable('as_of') and coalesce(next_start > renews_on + 14, true)
),
months as (
    select
        customer_id, plan_id, start_date, renews_on as end_date, served_until, true as subscribed,
        coalesce(price > 0, true) and not is_arrival as is_choice,
        price > 0 and price < 0.99 * listed as is_discounted, paid_months - 1 as tenure
    from listed
    union all
    select
        customer_id, plan_id, renewal(renews_on, cycle, n) as start_date, renewal(renews_on, cycle, n + 1) as end_date, end_date,
        false, true, false, paid_months
    from lapses
    where start_date <= getvariable('as_of') and coalesce(start_date + 14 < next_start, true)
)
select
    months.* replace (
        is_choice and start_date < (select coalesce(began, forever()) from unusable_test) as is_choice,
        coalesce(is_discounted, false) as is_discounted
    ),
    coalesce(prices.list_price, lowest) as list_price, currency, seats, first_prices.list_price as first_plan_price
from months
join offers using (customer_id, plan_id)
join firsts using (customer_id)
join (select plan_id, min(listed) as lowest from listed group by plan_id) using (plan_id)
asof left join prices on offers.offer = prices.offer and start_date >= prices.month
asof left join prices as first_prices on first_offer = first_prices.offer and start_date >= first_prices.month;

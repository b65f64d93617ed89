-- Cycles by whoever decides to renew them. A new subscription id is often only a new plan, so ids are told apart
-- only for customers who held two at once.
create or replace temp table holds_several as
select distinct customer_id from (
    select customer_id, subscription_id, min(start_date) as first_day, max(stop) as stop
    from work.stretches
    group by customer_id, subscription_id, if(subscription_id is null, start_date, null)  -- blanks need not be one
)
qualify first_day + getvariable('grace_days')::int < max(stop) over (
    partition by customer_id order by first_day, stop rows between unbounded preceding and 1 preceding
);

-- An arm given anywhere holds for the whole of a customer's history. One who is in two has none.
create or replace temp table arms as
select customer_id, min(test_arm) as arm
from (select customer_id, test_arm from clean.billing union all select customer_id, test_arm from assigned_arms)
where test_arm is not null
group by customer_id having count(distinct test_arm) = 1;

-- Customers respond to their bill, so a base fee counts as a part of the fee, spread over a family's usual seats.
create or replace temp table seat_fees as
with usual as (
    select family, sum(cycles * greatest(seats, 1)) / sum(cycles) as seats from work.stretches join families using (plan_id)
    where family in (select family from clean.plans join families using (plan_id) where base_fee > 0)
    group by family
)
select plan_id, available_from as version, base_fee, fee, round(fee + base_fee / seats, 2) as seat_fee
from clean.plans join families using (plan_id) join usual using (family)
where provider is null;

create or replace temp macro owned(rows) as table
select
    cycles.* replace (coalesce(cycles.plan_id, 'default') as plan_id),
    coalesce(family, cycles.plan_id, 'default') as family, arm,
    coalesce((base_fee + fee * seats) / nullif(seat_fee, 0), greatest(seats, 1)) as fees_billed,
    hash(customer_id, if(holds_several.customer_id is null, null, subscription_id)) as owner
from query_table(rows) as cycles
left join families on cycles.plan_id = families.plan_id
left join seat_fees on cycles.plan_id = seat_fees.plan_id and plan_version is not distinct from version
left join arms using (customer_id)
left join holds_several using (customer_id);

create or replace temp view owned_cycles as from owned('clean.cycles');

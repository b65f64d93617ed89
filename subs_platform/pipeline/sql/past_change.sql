-- The change of a plan's list price or version that reached the most existing customers in one month.
create or replace temp table past_change as
select plan_id, min(start_date) as changed_on, old_fee, fee, old_version, plan_version, count(*) as customers
from (
    select
        * replace (coalesce(plan_id, 'default') as plan_id),
        list_price / greatest(seats, 1) as fee, lag(fee) over own as old_fee, lag(plan_version) over own as old_version,
        lag((plan_id, cycle, stop)) over own is not distinct from (plan_id, cycle, start_date) as continues
    from work.stretches where test_arm is null and cycle_months = 1
    window own as (partition by customer_id, subscription_id order by start_date)
)
where continues and (round(fee / old_fee, 3) <> 1 or plan_version is distinct from old_version)
group by plan_id, old_fee, fee, old_version, plan_version
having count(*) >= 50 and changed_on + interval 2 month <= getvariable('as_of') + 1
order by customers desc, changed_on desc, plan_id
limit 1;

-- Bills around it, by whole months since, for some of those who held the plan before.
create or replace temp view cycles_around as
with around as (
    select
        billed_cycles.*, billed_cycles.plan_id = past_change.plan_id as is_on_it,
        date_diff('month', changed_on, cycle_start) - (day(cycle_start) < day(changed_on))::int as month,
        date_sub('month', changed_on, getvariable('as_of') + 1) - 1 as months_seen
    from billed_cycles, past_change
    where cycle_months = 1 and month between -4 and 2
)
from around semi join (
    select customer_id from around where is_on_it and month < 0 group by 1 order by md5(customer_id) limit 20000
) using (customer_id)
order by customer_id, cycle_start, subscription_id;

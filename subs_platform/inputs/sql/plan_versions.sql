-- The version of a plan in force on a day. Before its first version, that one stands in.
create or replace temp view plan_versions as
select
    *,
    if(row_number() over versions = 1, date '0001-01-01', available_from) as in_force_from,
    coalesce(lead(available_from) over versions, 'infinity') as in_force_until
from clean.plans
where provider is null
window versions as (partition by plan_id order by available_from nulls first);

-- A plan's time, cut at the days on which existing customers were moved to a new version.
create or replace temp view repricings as
select
    plan_id,
    in_force_from as repriced_on,
    coalesce(lead(in_force_from) over (partition by plan_id order by in_force_from), 'infinity') as repriced_until
from plan_versions where reprices_existing or in_force_from = date '0001-01-01';

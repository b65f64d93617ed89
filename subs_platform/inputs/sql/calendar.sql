-- Billing cycles as lengths of time.

create or replace macro months_in(cycle) as case
    when cycle = 'month' then 1
    when cycle = 'quarter' then 3
    when cycle = 'year' then 12
    when suffix(cycle, 's') then try_cast(split_part(cycle, ' ', 1) as int) * if(suffix(cycle, 'years'), 12, 1)
end;

-- A cycle of 28 to 31 days is one month, and likewise for quarters and years.
create or replace macro cycle_months(cycle) as coalesce(
    months_in(cycle),
    case
        when try_cast(cycle as int) between 28 and 31 then 1
        when try_cast(cycle as int) between 89 and 92 then 3
        when try_cast(cycle as int) between 360 and 366 then 12
        else try_cast(cycle as int) / 30.4375
    end
);

create or replace macro is_one_cycle(cycle, days) as case cycle
    when 'month' then days between 27 and 31
    when 'quarter' then days between 88 and 92
    when 'year' then days between 360 and 366
    else coalesce(days = try_cast(cycle as int), abs(days - 30.4375 * months_in(cycle)) <= 4)
end;

-- Always counted from the origin, so that 31 January gives 29 February and then 31 March.
create or replace macro renewal(origin, cycle, n) as (
    origin + if(months_in(cycle) is null, to_days(n * try_cast(cycle as int)), to_months(n * months_in(cycle)))
)::date;

create or replace macro cycles_since(origin, cycle, day) as if(
    months_in(cycle) is null,
    (day - origin) // try_cast(cycle as int),
    datediff('month', origin, day) // months_in(cycle)
);

-- The origin counts as one, and must not be after the day.
create or replace macro renewals_before(origin, cycle, day) as
    cycles_since(origin, cycle, day)::int + (renewal(origin, cycle, cycles_since(origin, cycle, day)::int) < day)::int;

create or replace macro month_number(day) as 12 * year(day) + month(day);

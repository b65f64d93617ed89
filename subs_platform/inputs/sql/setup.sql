-- Run on every connection.
set timezone = 'UTC';
set enable_progress_bar = false;
create schema input;
create schema raw;
create schema clean;
create schema quality;
create schema marts;

-- Spaces of every kind, and invisible marks, cut from both ends. Blank is null.
create macro tidy(cell) as case
    when cell[1] between '!' and '~' and cell[-1] between '!' and '~' then cell
    else nullif(regexp_replace(cell, '^[\s\pZ\x{200B}\x{FEFF}]+|[\s\pZ\x{200B}\x{FEFF}]+$', '', 'g'), '')
end;

create macro forever() as date '9999-12-31';

-- Gaps and islands. `spans` has the columns owner, start_date and stop; this adds the first day of the
-- owner's unbroken run, counting gaps within grace_days as unbroken.
create macro with_run_start(spans) as table
select
    * exclude (covered),
    max(start_date) filter (covered is null or start_date - covered > getvariable('grace_days'))
        over (partition by owner order by start_date) as run_start
from (
    select
        *,
        max(stop) over (
            partition by owner order by start_date, stop rows between unbounded preceding and 1 preceding
        ) as covered
    from query_table(spans)
);

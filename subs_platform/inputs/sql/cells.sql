-- Macros that read one cell of text. Each gives null for text that it cannot read.

create or replace macro is_missing(cell) as cell is null or lower(cell) in (
    'na', 'n/a', 'n.a.', '#n/a', 'nan', 'nat', 'null', 'none', '\N', '\n', '-', '–', '—', '--'
);

create or replace macro is_formula_error(cell) as regexp_full_match(cell, '#[\pL/0]+[!?]');

-- Numbers ---------------------------------------------------------------------------------------

create or replace macro currency_pattern() as
    '(?:US|CA|AU|NZ|HK|[ACRS])?\p{Sc}|\b(?:USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|CNY|BRL|MXN|ZAR|kr)\b';

create or replace macro currency_of(cell) as nullif(regexp_extract(cell, currency_pattern()), '');

-- Without currency and percent signs, with any minus in front, and with _ for spaces and apostrophes.
create or replace macro bare_number(cell) as regexp_replace(
    regexp_replace(
        regexp_replace(translate(cell, '−－０１２３４５６７８９．，', '--0123456789.,'), '[\s\pZ]*(?:' || currency_pattern() || '|%$)[\s\pZ]*', '', 'g'),
        '^\((.*)\)$|^(.*\d)-$',
        '-\1\2'
    ),
    '[\pZ''’]',
    '_',
    'g'
);

-- `digits` has . as its decimal mark, and _ between groups.
create or replace macro from_digits(digits) as case
    when regexp_full_match(digits, '[+-]?((\d+|[1-9]\d{0,2}(_\d{2,3})*_\d{3})(\.\d*)?|\.\d+)([eE][+-]?\d+)?')
        then try_cast(replace(digits, '_', '') as double)
end;

create or replace macro percent_factor(cell) as if(suffix(cell, '%'), 100, 1);

create or replace macro number_with_point(cell) as case
    when regexp_full_match(cell, '\d+(\.\d+)?') then try_cast(cell as double)
    when lower(cell) in ('inf', 'infinity', 'unlimited', '∞') then 'inf'::double
    else from_digits(replace(bare_number(cell), ',', '_')) / percent_factor(cell)
end;

create or replace macro number_with_comma(cell) as case
    when regexp_full_match(cell, '\d+(,\d+)?') then try_cast(replace(cell, ',', '.') as double)
    when lower(cell) in ('inf', 'infinity', 'unlimited', '∞') then 'inf'::double
    else from_digits(translate(bare_number(cell), '.,', '_.')) / percent_factor(cell)
end;

-- Words -----------------------------------------------------------------------------------------

create or replace macro as_flag(cell) as case
    when lower(cell) in ('true', 't', 'yes', 'y', '1', '1.0', 'wahr', 'ja', 'vrai', 'oui') then true
    when lower(cell) in ('false', 'f', 'no', 'n', '0', '0.0', 'falsch', 'nein', 'faux', 'non') then false
end;

create or replace macro as_word(cell) as regexp_replace(lower(cell), '[\s_-]|network$', '', 'g');

create or replace macro as_cycle(cell) as case
    when lower(cell) in ('month', 'monthly') then 'month'
    when lower(cell) in ('quarter', 'quarterly') then 'quarter'
    when lower(cell) in ('year', 'yearly', 'annual', 'annually') then 'year'
    when lower(cell) in ('week', 'weekly') then '7'
    else nullif(regexp_extract(lower(cell), '^([1-9]\d{0,3})(?:\.0)? ?(?:d|days?)?$', 1), '')
end;

-- Times -----------------------------------------------------------------------------------------

-- Groups: hour, minute, a or p, and an offset from UTC with its sign, hours and minutes.
create or replace macro clock_pattern() as
    '(?i)(?:T|[\s\pZ,]+(?:at )?)([01]?\d|2[0-3]):([0-5]\d)(?::[0-6]\d(?:[.,]\d+)?)?[\s\pZ]*(?:([ap])\.?m\.?)?\s*'
    || '(Z|UTC|GMT|(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?(?: UTC)?)?$';

create or replace macro is_epoch(cell) as regexp_full_match(cell, '\d{10}(\d{3})?');

-- A spreadsheet's serial number has the time of day as its fraction.
create or replace macro day_text(cell) as case
    when is_epoch(cell) then '1970-01-01'
    when regexp_full_match(cell, '\d{5}[.,]\d+') then cell[:5]
    else regexp_replace(cell, clock_pattern(), '')
end;

-- Minutes from midnight UTC of the written day to the written time. Null for local times, which keep their day.
create or replace macro utc_minutes(cell) as case
    when is_epoch(cell) then cell[:10]::bigint // 60
    when contains(cell, ':') then list_transform(
        [regexp_extract(cell, clock_pattern(), ['hour', 'minute', 'half', 'zone', 'sign', 'hours', 'minutes'])],
        lambda clock: case when clock.zone <> '' then
            60 * if(clock.half = '', clock.hour::int, clock.hour::int % 12 + 12 * (lower(clock.half) = 'p')::int)
            + clock.minute::int
            - if(clock.sign = '-', -1, 1) * (60 * ('0' || clock.hours)::int + ('0' || clock.minutes)::int)
        end
    )[1]
end;

create or replace macro local_day(day, minutes, zone) as case
    when minutes is null or day = forever() then day
    when zone = 'UTC' then (day + to_minutes(minutes))::date
    else timezone(zone, timezone('UTC', day + to_minutes(minutes)))::date
end;

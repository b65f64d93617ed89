select _file || ', line ' || _line || ', plan ' || plan_id as place, (_file, _line) as rank
from (
    select *, list_transform(regexp_extract_all(tiers, '([\d.]+)\s*:', 1), lambda n: try_cast(n as double)) as thresholds
    from kept
)
where overage_unit = 0
    or not regexp_full_match(tiers, '\d+(\.\d+)?\s*:\s*\d+(\.\d+)?(\s*;\s*\d+(\.\d+)?\s*:\s*\d+(\.\d+)?)*')
    or thresholds <> list_sort(list_distinct(thresholds))

select 'customer ' || customer_id || ' from ' || start_date as place from clean.billing where price is null

select 'customer ' || customer_id || ' on ' || date as place from work.usage_outside_spells

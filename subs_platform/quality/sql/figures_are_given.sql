select min(_file) as place from kept having count(*) > 0 and count(coalesce(subscribers, adds, losses, churn_rate, arpu, cac)) = 0

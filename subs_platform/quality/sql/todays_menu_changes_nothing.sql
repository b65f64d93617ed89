select model || ' ' || measure as place from marts.scenario_results where scenario = 'current' and change <> 0

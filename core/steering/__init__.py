"""What a study by person should do next: its forecasts, plan, advice and waves."""

"""What a plan is expected to give: units at risk, information and precision."""

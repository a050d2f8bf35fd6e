"""Work on recordings: bags, replay, metrics, reports and tuning."""

"""Works out a configuration from a bag. `survey.survey` is the way in."""

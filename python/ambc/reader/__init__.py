"""From a radio's samples to the clean slots that the estimators assume."""

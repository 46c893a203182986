"""Results for people and for other programs: the output folder, the HTML report and the terminal summary."""

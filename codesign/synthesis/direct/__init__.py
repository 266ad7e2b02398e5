"""Direct co-design: descent in the gain and both delays, and a search over link patterns."""

"""Reports for people: offline HTML pages and terminal tables."""

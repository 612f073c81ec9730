"""The one reader of users' tables, as they come from spreadsheets and historians."""

"""The data and settings of SAM (Nielsen and Berg 2014), as the tables of an assessment file."""

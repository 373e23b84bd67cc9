-- Anyone who can edit a Grafana panel can run SQL, so Grafana's role can only read.
\getenv password READER_PASSWORD
CREATE ROLE grafana LOGIN PASSWORD :'password' IN ROLE pg_read_all_data;

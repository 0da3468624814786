CREATE EXTERNAL TABLE log STORED AS CSV LOCATION './log.csv';
CREATE EXTERNAL TABLE visits STORED AS JSON LOCATION './visits.json';
CREATE EXTERNAL TABLE lake STORED AS CSV LOCATION './lake/';
CREATE INDEX zoned_coordinate ON log USING entropy (at, x) INCLUDE (host) WITH (path = 'zoned_coordinate.entropy');
CREATE INDEX zoned_color ON log USING entropy (x) INCLUDE (at) WITH (path = 'zoned_color.entropy');
CREATE INDEX date_color ON visits USING entropy (x) INCLUDE (day) WITH (path = 'date_color.entropy');
CREATE INDEX joint_color ON visits USING entropy (x) INCLUDE (site, day) WITH (path = 'joint_color.entropy');
CREATE INDEX partition_color ON lake USING entropy (x) INCLUDE (month) WITH (path = 'partition_color.entropy');

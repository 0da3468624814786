COPY (SELECT x, y, c, kind, w FROM medium WHERE x < 3000) TO 'file:///lake/part=0/a.parquet';
COPY (SELECT x, y, c, kind, w FROM medium WHERE x >= 3000 AND x < 5000) TO 'file:///lake/part=1/a.parquet';
COPY (SELECT x, y, c, kind, w FROM medium WHERE x >= 5000 OR x IS NULL) TO 'file:///lake/part=1/b.parquet';
CREATE EXTERNAL TABLE lake (x BIGINT, y DOUBLE, c TEXT, kind BIGINT, w DOUBLE, part INT)
STORED AS PARQUET PARTITIONED BY (part) LOCATION 'file:///lake/';
CREATE INDEX shards_plain ON lake USING entropy (x, part) INCLUDE (c) WITH (shards = 'shards');
CREATE INDEX shards_joint ON lake USING entropy (x) INCLUDE (c, kind) WITH (weight = 'w', shards = 'shards');

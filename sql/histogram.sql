-- An entropy histogram, on real data: buckets of flight distance that say as much as they can about
-- the carrier.

CREATE EXTERNAL TABLE flights STORED AS PARQUET LOCATION 'sql/flights.parquet';
CREATE INDEX by_distance ON flights USING entropy (distance) INCLUDE (carrier);

CREATE TABLE histogram AS SELECT * FROM entropy_partition('by_distance', 8, 'min_sum', 0);

SELECT distance_lo, distance_hi, rows, round(entropy, 2) AS bits,
       repeat('#', CAST(entropy * 10 AS INT)) AS bar
FROM histogram ORDER BY bucket;

-- The sum of expected entropies is what is still unknown of the carrier once the bucket is known.
SELECT (SELECT round(entropy(carrier), 3) FROM flights) AS no_buckets,
       (SELECT round(sum(expected_entropy), 3) FROM entropy_grid('by_distance', 8)) AS equal_widths,
       (SELECT round(sum(expected_entropy), 3) FROM histogram) AS best_cuts;

-- Every flight is in one bucket.
SELECT count(*) AS flights FROM flights JOIN histogram ON distance BETWEEN distance_lo AND distance_hi;

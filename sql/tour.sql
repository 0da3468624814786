-- A tour of range entropy, on the 336,776 flights that left New York in 2013.
-- From the project's root: cargo run -- -f sql/tour.sql

CREATE EXTERNAL TABLE flights STORED AS PARQUET LOCATION 'sql/flights.parquet';

-- The aggregates work on any table. How varied are each airport's destinations?
-- 2 to the power of the entropy is the number of equally busy destinations that it amounts to.
SELECT origin, round(entropy(dest), 3) AS bits, round(pow(2, entropy(dest))) AS effective_destinations
FROM flights GROUP BY origin ORDER BY bits DESC;

-- An index names the coordinates that boxes will bound, and the color to measure.
CREATE INDEX routes ON flights USING entropy (dep_delay, distance) INCLUDE (dest);
CREATE INDEX fleet ON flights USING entropy (time_hour) INCLUDE (tailnum) WITH (alphas = '0');
SELECT name, coordinates, color, rows, colors, bytes, simd FROM entropy_indexes();

-- An aggregate over a box is now a lookup, and reads no rows.
SELECT entropy(dest) AS bits, count(*) AS flights
FROM flights WHERE dep_delay BETWEEN 0 AND 60 AND distance > 1000;

EXPLAIN SELECT entropy(dest) FROM flights WHERE dep_delay BETWEEN 0 AND 60 AND distance > 1000;

-- The short forms take the bounds as arguments. Higher orders weigh the common colors more.
SELECT range_shannon(0, 60, 1000, 5000) AS shannon,
       range_renyi(2, 0, 60, 1000, 5000) AS collision,
       range_renyi('inf'::double, 0, 60, 1000, 5000) AS min_entropy
FROM flights;

-- box_ functions look up one box per row. On which of 365 days did the fewest aircraft fly?
-- Order 0 is the logarithm of the number of colors.
SELECT day::date AS day,
       round(pow(2, box_renyi('fleet', 0, day, day + interval '23 hours'))) AS aircraft,
       round(box_shannon('fleet', day, day + interval '23 hours'), 3) AS bits
FROM generate_series(timestamp '2013-01-01 09:00:00', timestamp '2013-12-31 09:00:00', interval '1 day') days(day)
ORDER BY aircraft LIMIT 5;

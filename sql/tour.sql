-- A tour of range entropy, on the 336,776 flights that left New York in 2013.
-- From the project's root: cargo run -- -f sql/tour.sql

CREATE EXTERNAL TABLE flights STORED AS PARQUET LOCATION 'sql/flights.parquet';

-- The aggregates work on any table. How varied are each airport's destinations?
-- The Hill number is the number of equally busy destinations that it amounts to.
SELECT origin, round(entropy(dest), 3) AS bits, round(hill_number(1, dest)) AS effective_destinations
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

-- Groups come from the index too. In which weeks did the fewest aircraft fly?
-- The Hill number of order 0 is the number of colors.
SELECT date_trunc('week', time_hour)::date AS week, hill_number(0, tailnum) AS aircraft
FROM flights GROUP BY week ORDER BY aircraft LIMIT 3;

-- box_ functions look up one box per row. On which of 365 days was the fleet least like that of the year?
SELECT day::date AS day,
       round(box_shannon('fleet', day, day + interval '23 hours'), 3) AS bits,
       round(box_divergence('fleet', 'jensen_shannon', day, day + interval '23 hours', '2013-01-01', '2014-01-02'), 3) AS apart
FROM generate_series(timestamp '2013-01-01 09:00:00', timestamp '2013-12-31 09:00:00', interval '1 day') days(day)
ORDER BY apart DESC LIMIT 5;

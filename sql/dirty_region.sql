-- Finding a dirty region. The readings are synthetic: 100 stations report daily for a year, and
-- should all give their unit as 'mm'. Over one summer, ten stations spelled it in several ways.

CREATE TABLE readings AS
WITH reports AS (
  SELECT value AS id, CAST(20089 + value / 100 AS DATE) AS day, value % 100 AS station FROM range(36500)
)
SELECT day, station,
       CASE WHEN station BETWEEN 30 AND 39 AND day BETWEEN '2025-06-01' AND '2025-08-31'
            THEN CASE id % 7 % 4 WHEN 0 THEN 'MM' WHEN 1 THEN 'mm.' WHEN 2 THEN 'millimeter' ELSE 'm m' END
            ELSE 'mm' END AS unit
FROM reports;

CREATE INDEX units ON readings USING entropy (day, station) INCLUDE (unit);

-- A column that should hold one value has entropy 0 wherever it is clean. A grid shows roughly
-- where it is not.
SELECT day_lo, day_hi, station_lo, station_hi, round(entropy, 2) AS bits
FROM entropy_grid('units', 6, 5) WHERE entropy > 0 ORDER BY entropy DESC;

-- A partition cuts the clean rows away, and leaves the region's exact bounds.
SELECT day_lo, day_hi, station_lo, station_hi, rows, round(entropy, 2) AS bits
FROM entropy_partition('units', 5, 'min_sum', 0) WHERE entropy > 0;

SELECT unit, count(*) AS rows FROM readings WHERE unit <> 'mm' GROUP BY unit ORDER BY unit;

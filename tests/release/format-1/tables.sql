-- One color is too frequent for 16 bits and three are too frequent for 8. There are enough rare ones
-- to sample from, and some occur once.
CREATE TABLE large AS
SELECT value AS x, value % 512 * 1000 + value / 512 AS y,
       CASE WHEN value % 3 = 0 THEN 0
            WHEN value % 150 = 1 THEN 1 + value % 450 / 150
            WHEN value % 100 = 2 THEN 1000000 + value
            ELSE 10 + value / 6 * 2 + value % 2 END AS c
FROM range(215000);

-- One color has enough rows for range trees of several levels. `spread` is too wide a range of
-- weights for one layer of a grid.
CREATE TABLE medium AS
SELECT x, y, d, e, moment, w, spread, c,
       arrow_cast(c, 'Dictionary(Int32, Utf8)') AS category, value % 3 AS kind,
       CASE WHEN value % 17 > 0 THEN make_array(value % 5, value % 4) END AS tags
FROM (
    SELECT value, nullif(value, 4321) AS x, value % 64 * 4.0 + value / 64 / 64.0 AS y,
           CAST(value % 290 AS DECIMAL(10, 2)) AS d, CAST(value / 30 AS DECIMAL(50, 2)) AS e,
           arrow_cast(value * 3600, 'Timestamp(s, "America/Denver")') AS moment,
           nullif(value % 7, 6) * 0.25 AS w,
           CASE value % 11 WHEN 0 THEN 1e15 WHEN 1 THEN 1e-9 ELSE 0.3 END AS spread,
           CASE WHEN value % 41 = 0 THEN NULL
                WHEN value % 3 > 0 THEN 'common'
                WHEN value % 2 = 0 THEN 'a name of more than twelve bytes ' || (value % 5)
                ELSE 'c' || (value % 4200) END AS c
    FROM range(8000)
);

CREATE TABLE small AS SELECT * FROM medium WHERE x % 10 = 1 OR x % 20 = 3;

-- The files beside this one were saved by these statements, in format 2. They are never saved again:
-- every release must load them as they are.

CREATE TABLE t AS
SELECT nullif(value * 37 % 301, 7) AS x, value * 7 % 53 / 4.0 AS y, CAST(value % 29 AS DECIMAL(10, 2)) AS d,
       CAST(value % 13 AS DECIMAL(50, 2)) AS e, value % 5 * 0.25 AS w,
       CASE WHEN value % 41 = 0 THEN NULL WHEN value % 3 > 0 THEN 'common' ELSE 'c' || (value % 360) END AS c
FROM range(420);

CREATE INDEX auto_1 ON t USING entropy (x) INCLUDE (c) WITH (alphas = '2', path = 'auto_1.entropy');
CREATE INDEX auto_2 ON t USING entropy (x, y) INCLUDE (c) WITH (path = 'auto_2.entropy');
CREATE INDEX auto_4 ON t USING entropy (x, y, d, e) INCLUDE (c, d) WITH (weight = 'w', path = 'auto_4.entropy');
CREATE INDEX blocks ON t USING entropy (x) INCLUDE (c) WITH (method = 'blocks', weight = 'w', path = 'blocks.entropy');
CREATE INDEX staircase ON t USING entropy (x) INCLUDE (c) WITH (method = 'staircase', path = 'staircase.entropy');
CREATE TABLE counted AS SELECT x, y, c, coalesce(x, 0) * 3 + 1 AS w FROM t;
CREATE INDEX whole_2 ON counted USING entropy (x, y) INCLUDE (c) WITH (weight = 'w', path = 'whole_2.entropy');
CREATE INDEX whole_blocks ON counted USING entropy (x) INCLUDE (c) WITH (method = 'blocks', weight = 'w', path = 'whole_blocks.entropy');

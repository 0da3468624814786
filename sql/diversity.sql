-- Diversity by area. The forest is synthetic: 60,000 trees on a square kilometer. One corner is a
-- plantation of a single species, and species grow more numerous toward the opposite corner.

CREATE TABLE trees AS
WITH spots AS (
  SELECT CAST(value * 0.8191725134 % 1 * 1000 AS INT) AS east,
         CAST(value * 0.6710436067 % 1 * 1000 AS INT) AS north,
         value * 0.5497004779 % 1 AS chance
  FROM range(60000)
)
SELECT east, north,
       CASE WHEN east < 250 AND north < 250 THEN 0
            ELSE CAST(power(chance, 3) * (east + north) / 25 AS INT) END AS species
FROM spots;

CREATE INDEX forest ON trees USING entropy (east, north) INCLUDE (species) WITH (alphas = '0,2');

-- The usual indices are one-line formulas of Rényi entropies.
CREATE VIEW plots AS
WITH orders AS (
  SELECT *, entropy AS h1,
         box_renyi('forest', 0, east_lo, east_hi, north_lo, north_hi) AS h0,
         box_renyi('forest', 2, east_lo, east_hi, north_lo, north_hi) AS h2
  FROM entropy_grid('forest', 4, 4)
)
SELECT bucket AS plot, east_lo, east_hi, north_lo, north_hi,
       power(2, h0)       AS richness,  -- Hill number of order 0: the species that are present
       power(2, h1)       AS hill_1,    -- of order 1: the common species
       power(2, h2)       AS hill_2,    -- of order 2: the dominant species, or inverse Simpson
       1 - power(2, -h2)  AS simpson,   -- the chance that two trees differ
       h1 / nullif(h0, 0) AS evenness   -- Pielou's J
FROM orders;

SELECT plot, round(richness) AS richness, round(hill_1, 1) AS hill_1, round(hill_2, 1) AS hill_2,
       round(simpson, 2) AS simpson, round(evenness, 2) AS evenness
FROM plots ORDER BY plot;

-- Where is the forest most mixed?
SELECT east_lo, east_hi, north_lo, north_hi, round(hill_1, 1) AS hill_1
FROM plots ORDER BY hill_1 DESC LIMIT 1;

-- Beta diversity: how many wholly distinct plots the forest amounts to.
SELECT round(power(2, (SELECT entropy(species) FROM trees) - sum(expected_entropy)), 2) AS beta
FROM entropy_grid('forest', 4, 4);

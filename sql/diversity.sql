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

-- The usual indices, for each of 16 plots.
CREATE VIEW plots AS
SELECT bucket AS plot, east_lo, east_hi, north_lo, north_hi,
       hill_number(0, species)  AS richness,  -- the species that are present
       hill_number(1, species)  AS hill_1,    -- the common species
       hill_number(2, species)  AS hill_2,    -- the dominant species, or inverse Simpson
       gini_simpson(species)    AS simpson,   -- the chance that two trees differ
       pielou_evenness(species) AS evenness
FROM entropy_grid('forest', 4, 4)
JOIN trees ON east BETWEEN east_lo AND east_hi AND north BETWEEN north_lo AND north_hi
GROUP BY bucket, east_lo, east_hi, north_lo, north_hi;

SELECT plot, richness, round(hill_1, 1) AS hill_1, round(hill_2, 1) AS hill_2,
       round(simpson, 2) AS simpson, round(evenness, 2) AS evenness
FROM plots ORDER BY plot;

-- Where is the forest most mixed?
SELECT east_lo, east_hi, north_lo, north_hi, round(hill_1, 1) AS hill_1
FROM plots ORDER BY hill_1 DESC LIMIT 1;

-- Beta diversity: how many wholly distinct plots the forest amounts to.
SELECT round((SELECT hill_number(1, species) FROM trees) / power(2, sum(expected_entropy)), 2) AS beta
FROM entropy_grid('forest', 4, 4);

-- Which two plots are least alike?
SELECT a.plot, b.plot AS other,
       round(box_divergence('forest', 'bray_curtis', a.east_lo, a.east_hi, a.north_lo, a.north_hi,
                                                     b.east_lo, b.east_hi, b.north_lo, b.north_hi), 2) AS bray_curtis
FROM plots a JOIN plots b ON a.plot < b.plot
ORDER BY bray_curtis DESC LIMIT 1;

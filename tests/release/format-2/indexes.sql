-- Whole weights whose totals by color take one, two and four bytes. The other tables are format 1's.
CREATE TABLE counted AS
SELECT x, y, c, x % 3 + 1 AS few, x * 7 % 1000 + 1 AS many, sqrt(x + 1) AS rounded FROM medium;
CREATE INDEX pair_table ON large USING entropy (x) INCLUDE (c) WITH (alphas = '2', path = 'pair_table.entropy');
CREATE INDEX few_1 ON counted USING entropy (x) INCLUDE (c) WITH (weight = 'few', path = 'few_1.entropy');
CREATE INDEX few_2 ON counted USING entropy (x, y) INCLUDE (c) WITH (weight = 'few', path = 'few_2.entropy');
CREATE INDEX many_2 ON counted USING entropy (x, y) INCLUDE (c) WITH (weight = 'many', path = 'many_2.entropy');
CREATE INDEX rounded_2 ON counted USING entropy (x, y) INCLUDE (c) WITH (weight = 'rounded', path = 'rounded_2.entropy');
CREATE INDEX layers_2 ON medium USING entropy (x, y) INCLUDE (c) WITH (weight = 'spread', path = 'layers_2.entropy');
CREATE INDEX blocks ON medium USING entropy (x) INCLUDE (c) WITH (method = 'blocks', t = 0.5, alphas = '0,2', path = 'blocks.entropy');
CREATE INDEX blocks_whole ON counted USING entropy (x) INCLUDE (c) WITH (method = 'blocks', t = 0.6, weight = 'many', path = 'blocks_whole.entropy');
CREATE INDEX blocks_rounded ON counted USING entropy (x) INCLUDE (c) WITH (method = 'blocks', t = 0.6, weight = 'rounded', path = 'blocks_rounded.entropy');
CREATE INDEX blocks_tree ON medium USING entropy (x) INCLUDE (c) WITH (method = 'blocks', t = 0.6, weight = 'spread', path = 'blocks_tree.entropy');
CREATE INDEX staircase ON small USING entropy (x) INCLUDE (c) WITH (method = 'staircase', epsilon = 0.5, weight = 'w', alphas = '2', path = 'staircase.entropy');

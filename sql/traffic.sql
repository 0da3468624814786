-- A traffic anomaly, found by Rényi entropy over sliding windows. The flows are synthetic: one a
-- second for a day, to 2,000 hosts. From 14:20 to 14:50, one flow in five goes to a single victim.

CREATE TABLE flows AS
SELECT TIMESTAMP '2026-03-02 00:00:00' + arrow_cast(value, 'Duration(Second)') AS seen,
       CASE WHEN value BETWEEN 51600 AND 53399 AND value % 5 = 0 THEN '10.0.9.9'
            ELSE concat('10.0.', host / 256, '.', host % 256) END AS destination,
       1 + value * 7919 % 40 AS packets
FROM (SELECT value, CAST(power(value * 0.6180339887 % 1, 1.5) * 2000 AS INT) AS host FROM range(86400));

CREATE INDEX by_time ON flows USING entropy (seen) INCLUDE (destination) WITH (alphas = '2');

-- Ten-minute windows, one every minute: each is one lookup.
CREATE TABLE windows AS
SELECT value AS starts, value + INTERVAL '599 seconds' AS ends,
       box_shannon('by_time', value, value + INTERVAL '599 seconds') AS shannon,
       box_renyi('by_time', 2, value, value + INTERVAL '599 seconds') AS renyi_2
FROM generate_series(TIMESTAMP '2026-03-02 00:00:00', TIMESTAMP '2026-03-02 23:50:00', INTERVAL '1 minute');

-- Order 2 weighs the busiest hosts most, so one victim moves it much further than it moves Shannon.
SELECT round(median(shannon) - min(shannon), 1) AS shannon_drop,
       round(median(renyi_2) - min(renyi_2), 1) AS renyi_2_drop
FROM windows;

-- The windows that lie 4 bits below the usual.
SELECT min(starts) AS anomaly_starts, max(ends) AS anomaly_ends
FROM windows WHERE renyi_2 < (SELECT median(renyi_2) FROM windows) - 4;

-- And who it was.
SELECT destination, count(*) AS flows, sum(packets) AS packets
FROM flows WHERE seen BETWEEN '2026-03-02 14:20:00' AND '2026-03-02 14:50:00'
GROUP BY destination ORDER BY flows DESC LIMIT 1;

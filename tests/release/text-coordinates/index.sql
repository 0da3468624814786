CREATE TABLE t AS SELECT nullif('key ' || (value * 7 % 12), 'key 3') AS name, nullif(value % 3, 2) = 1 AS flag,
  value * value % 17 AS color FROM range(300);
CREATE INDEX i ON t USING entropy (name, flag) INCLUDE (color) WITH (path = 'index.entropy');

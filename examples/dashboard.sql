SELECT count_distinct(user_id) AS viewers INTO viewers_{window} GROUP BY time([1m, 5m]), stream_id;

SELECT sum(bytes) AS bytes INTO traffic GROUP BY time(1m), geo.country AS country;

SELECT count() AS stalls INTO stalls WHERE buffering_ms > 500 GROUP BY time(1m), stream_id HAVING stalls >= 3;

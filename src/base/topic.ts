/** What Kafka takes as a topic's name. */
export const TOPIC = /^(?!\.\.?$)[\w.-]{1,249}$/;
export const TOPIC_RULE = "up to 249 letters, digits, dots, dashes and underscores";

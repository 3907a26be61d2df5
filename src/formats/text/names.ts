/**
 * A name without its letter case, spaces and punctuation: `User ID`, `user_id` and `userId` are one. Between digits a
 * mark is kept, so `PM1.0` is `pm1_0` and not `PM10`.
 */
export function foldName(name: string): string {
  return name
    .toLowerCase()
    .replace(/[\s_.@#*:-]+/g, " ")
    .replace(/(?<!\d) | (?!\d)/g, "")
    .normalize();
}

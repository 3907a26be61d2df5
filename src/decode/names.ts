/** A name without its letter case, spaces and punctuation: `User ID`, `user_id` and `userId` are one. */
export function foldName(name: string): string {
  return name
    .toLowerCase()
    .replace(/[\s_.@#*:-]/g, "")
    .normalize();
}

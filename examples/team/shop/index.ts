export { url } from "./shop";

/** Adds the progress of an image's layers up to one percentage. */
import { sizeOf } from "../system/changes";

export interface LayerEvent {
  id?: string;
  /** In the daemon's words, such as `Downloading` or `Pull complete`. */
  status?: string;
  current?: number;
  total?: number;
}

export class PullProgress {
  private readonly layers = new Map<string, { total: number; downloaded: number; extracted: number }>();

  /** Downloading and extracting count half each. A layer's size is known only once its download has begun. */
  add({ id = "", status, current = 0, total }: LayerEvent): string | undefined {
    const layer =
      this.layers.get(id) ?? (status === "Downloading" && total ? { total, downloaded: 0, extracted: 0 } : undefined);
    if (!layer) return undefined;
    this.layers.set(id, layer);
    if (status === "Downloading") layer.downloaded = current;
    else if (status !== "Waiting" && !/^Retrying/.test(status ?? "")) layer.downloaded = layer.total;
    if (status === "Extracting" && total) layer.extracted = current;
    if (status === "Pull complete") layer.extracted = layer.total;

    const all = [...this.layers.values()];
    const size = all.reduce((sum, each) => sum + each.total, 0);
    const done = all.reduce((sum, each) => sum + each.downloaded + each.extracted, 0);
    return `${Math.min(Math.floor((50 * done) / size), 100)}% of ${sizeOf(size)}`;
  }
}

package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import java.util.Map;

/** The scratch memory that a projector takes for its largest picture. */
final class ProjectorScratch {
    /** The most patches to which libmtmd scales a picture, for the kinds that have no fixed size. */
    private static final Map<String, Integer> MOST_PATCHES = Map.ofEntries(
            Map.entry("gemma4v", 1120 * 9),
            Map.entry("gemma4uv", 1120),
            Map.entry("glm4v", 4096 * 4),
            Map.entry("hunyuanvl", 16_384 * 4),
            Map.entry("kimik25", 4096 * 4),
            Map.entry("kimivl", 1024 * 4),
            Map.entry("minimax_m3", 576 * 4),
            Map.entry("muse-glimmer", 4096 * 4),
            Map.entry("pixtral", 1024 * 4),
            Map.entry("qwen2.5o", 4096 * 4),
            Map.entry("qwen2.5vl_merger", 4096 * 4),
            Map.entry("qwen2vl_merger", 4096 * 4),
            Map.entry("qwen3vl_merger", 4096 * 4),
            Map.entry("youtuvl", 62_500));

    /** Windowed attention has a mask over all pairs of patches, as floats and again as half floats. */
    private static final double MASK_FLOATS = 1.5;

    private ProjectorScratch() {}

    /** A projector's step is one picture, which counts as one row. */
    static int floats(Gguf projector) {
        long side = projector.integer("vision.image_size", 0) / Math.max(1, projector.integer("vision.patch_size", 1));
        long patches = Math.max(
                side * side,
                Math.max(
                        MOST_PATCHES.getOrDefault(projector.text("clip.projector_type"), 0),
                        MOST_PATCHES.getOrDefault(projector.text("clip.vision.projector_type"), 0)));
        double perPatch = 2.0 * projector.integer("vision.feed_forward_length", 0)
                + 3.0 * projector.integer("vision.embedding_length", 0)
                + (projector.integer("vision.n_wa_pattern", 0) > 0 ? MASK_FLOATS * (double) patches : 0);
        return (int) (perPatch * (double) patches);
    }
}
